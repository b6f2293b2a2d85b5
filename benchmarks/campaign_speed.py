"""Files to result: against a scipy loop, joint against published, and two workers against one.

The scipy loop is the same command with `--solver scipy`: one `least_squares` call with an analytic Jacobian
for each snapshot and station. Unless --whole is given it runs on the first six hours, and its time beyond
the command's start is scaled to the campaign. Run: python benchmarks/campaign_speed.py [DAYS]
"""

from itertools import product

from campaign_runs import BLOCKS_PER_DAY, parser_for, simulated, track, warm_up, working_folder


def main():
    parser = parser_for(__doc__, "days", 144)
    parser.add_argument("--whole", action="store_true", help="run the scipy loop on every file")
    parser.add_argument("--rounds", type=int, default=2, help="the quickest of so many runs counts")
    options = parser.parse_args()
    with working_folder(options.folder) as folder:
        toml, output = simulated(folder, blocks=round(options.days * BLOCKS_PER_DAY)), folder / "wake.nc"
        start = warm_up(folder)
        print(f"one block: {start}")
        runs = {}
        # In turns, because the speed of a shared machine drifts by a tenth within minutes.
        for _, method, workers in product(range(options.rounds), ("published", "joint"), (1, 2)):
            run = track(toml, "--method", method, "--workers", workers, output=output)
            runs[method, workers] = min(run, runs.get((method, workers), run), key=lambda each: each.seconds)
            print(f"{method}, {workers} worker{'s' * (workers > 1)}: {run}", flush=True)

        files = [] if options.whole else sorted(toml.parent.glob("scans/*"))[:1]
        loop = track(
            toml, *files, "--method", "published", "--solver", "scipy", "--workers", 1, output=output
        )
        ours = runs["published", 1]
        scale = ours.summary["snapshots"] / loop.summary["snapshots"]
        seconds = start.seconds + (loop.seconds - start.seconds) * scale
        print(f"scipy loop: {loop}; for the campaign {seconds:.0f} s")
        print(f"published against the scipy loop, one core each: {seconds / ours.seconds:.0f} times as fast")
        print(f"joint against published: {runs['joint', 1].seconds / ours.seconds:.2f} times the time")
        for method in ("published", "joint"):
            gain = runs[method, 1].seconds / runs[method, 2].seconds
            print(f"two workers against one, {method}: {gain:.2f} times as fast")


if __name__ == "__main__":
    main()
