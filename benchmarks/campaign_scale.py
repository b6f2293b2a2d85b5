"""A long campaign and a tenth of it, on all cores: time, memory, and a second run.

144 days take about 2 GB of disk. Run: python benchmarks/campaign_scale.py [DAYS]
"""

from campaign_runs import campaign_of, parser_for, track, warm_up, working_folder


def main():
    options = parser_for(__doc__, "days", 144).parse_args()
    with working_folder(options.folder) as folder:
        output, runs = folder / "wake.nc", []
        warm_up(folder)
        for days in (max(round(options.days / 10), 1), round(options.days)):
            toml = campaign_of(folder, days)
            runs.append(track(toml, output=output))
            print(f"{days} days: {runs[-1]}; result {output.stat().st_size / 1e6:.0f} MB", flush=True)
        tenth, whole = runs
        print(f"time: {whole.over(tenth)}; memory: {whole.megabytes / tenth.megabytes:.2f} times")
        print(f"the same command again: {track(toml, output=output, resume=True)}")


if __name__ == "__main__":
    main()
