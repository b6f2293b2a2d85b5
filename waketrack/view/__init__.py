"""Looking at scans: the explorer in the browser, and single scenes and animations of them."""
