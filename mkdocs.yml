site_name: waketrack
site_description: Yaw misalignment from lidar wake tracking, checked against the wind vane and SCADA
use_directory_urls: false # so that the built site opens from a folder
strict: true

theme:
  name: readthedocs
  highlightjs: false # it would be fetched from the internet

validation:
  omitted_files: warn
  anchors: warn

markdown_extensions: [tables, toc]

hooks: [docs/reference/fill.py]
exclude_docs: "*.py\n__pycache__/"

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            show_source: false
            show_root_toc_entry: false
            show_bases: false
            separate_signature: true
            filters: ["!^_", "!^model_"]
            show_root_heading: true
            show_root_full_path: false

nav:
  - Tutorial: index.md
  - Conventions: conventions.md
  - Inputs:
      - Lidar files: lidar-files.md
      - Scan patterns: scan-patterns.md
      - Cleaning: cleaning.md
      - Planes: planes.md
      - SCADA and mast tables: tables.md
      - Farms: farm.md
      - Settings: settings.md
  - The wake:
      - Tracking a campaign: campaigns.md
      - Joint method: joint-method.md
      - Published method: published-method.md
      - Ground lidar: ground-lidar.md
      - The wake itself: wake.md
      - Explorer: explorer.md
  - Vane and SCADA:
      - Correcting the vane: vane.md
      - Misalignment from SCADA: yaw.md
  - The verdict:
      - A lidar that looks upwind: forward-lidar.md
      - Comparing the sources: compare.md
      - Runs and the report: report.md
  - Evidence:
      - Validation: validation.md
      - Performance: performance.md
      - Simulation: simulation.md
  - Programming:
      - Python API: api.md
      - waketrack: reference/waketrack.md
      - waketrack.vane: reference/vane.md
      - waketrack.yaw: reference/yaw.md
      - waketrack.simulate: reference/simulate.md
      - waketrack.report: reference/report.md
      - Development: development.md
