"""A whole simulated campaign and a tenth of it, on all cores: time, memory, and a second run.

144 days take about 2 GB of disk. Run: python benchmarks/campaign_scale.py [DAYS]
"""

from campaign_runs import BLOCKS_PER_DAY, parser_for, simulated, track, warm_up, working_folder


def main():
    options = parser_for(__doc__, "days", 144).parse_args()
    with working_folder(options.folder) as folder:
        blocks, output = round(options.days * BLOCKS_PER_DAY), folder / "wake.nc"
        tomls = [simulated(folder, blocks=count) for count in (max(round(blocks / 10), 1), blocks)]
        warm_up(folder)
        for method in ("published", "joint"):
            tenth, whole = (track(toml, "--method", method, output=output) for toml in tomls)
            print(f"{method}, {options.days / 10:g} days: {tenth}")
            print(f"{method}, {options.days:g} days: {whole}; result {output.stat().st_size / 1e6:.0f} MB")
            print(
                f"{method}, ten times the data: {whole.seconds / tenth.seconds:.1f} times the time, "
                f"{whole.megabytes / tenth.megabytes:.2f} times the memory",
                flush=True,
            )
        again = track(tomls[1], "--method", "joint", output=output, resume=True)
        print(f"joint, the same command again: {again}")


if __name__ == "__main__":
    main()
