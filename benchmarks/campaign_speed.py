"""Files to result by the default method: against loading the same files, and two workers against one.

With --published, also that method against a scipy loop: the same command with `--solver scipy`, which runs
on the first six hours and is scaled to the campaign. Run: python benchmarks/campaign_speed.py [DAYS]
"""

from functools import partial

from campaign_runs import campaign_of, parser_for, python, quickest, track, warm_up, working_folder

LOAD = "import sys, xarray\nfor path in sys.argv[1:]: xarray.load_dataset(path)"


def against_scipy(toml, one_block, output):
    published = partial(track, "--method", "published", "--workers", 1, output=output)
    first_file = min(toml.parent.glob("scans/*"))
    start, ours = published(one_block), published(toml)
    loop = published(toml, first_file, "--solver", "scipy")
    scale = ours.summary["snapshots"] / loop.summary["snapshots"]
    seconds = start.seconds + (loop.seconds - start.seconds) * scale
    print(f"published method: {ours}, {seconds / ours.seconds:.0f} times as fast as the scipy loop")


def main():
    parser = parser_for(__doc__, "days", 14)
    parser.add_argument("--published", action="store_true", help="time the published method too")
    parser.add_argument("--rounds", type=int, default=2, help="the quickest of so many runs counts")
    options = parser.parse_args()
    with working_folder(options.folder) as folder:
        toml, output = campaign_of(folder, round(options.days)), folder / "wake.nc"
        one_block = warm_up(folder, ["joint", *["published"] * options.published])
        calls = {
            "xarray.load_dataset": partial(python, "-c", LOAD, *toml.parent.glob("scans/*")),
            "one worker": partial(track, toml, "--workers", 1, output=output),
            "two workers": partial(track, toml, "--workers", 2, output=output),
        }
        load, one, two = quickest(calls, options.rounds).values()
        print(f"one worker against loading: {one.over(load)}")
        print(f"two workers against one: {one.seconds / two.seconds:.2f} times as fast")
        if options.published:
            against_scipy(toml, one_block, output)


if __name__ == "__main__":
    main()
