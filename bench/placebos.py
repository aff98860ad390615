"""What placebos cost on a million nodes, in single analyses of the same data."""

from .measure import NIRD, arguments, at_commit, interleaved, print_table, run, simulated

_ANALYSES = {
    "spillover": ("spillover", "--treatment", "treated", "--outcome", "spend"),
    "test": ("test", "-x", "neighbors(age)", "-y", "spend"),
}


def main() -> None:
    parser = arguments(__doc__, 1_000_000)
    parser.add_argument("--placebos", type=int, default=200)
    parser.add_argument("--only", choices=_ANALYSES, action="append")
    parser.add_argument("--against", metavar="COMMIT", help="also time the analysis as it was")
    flags = parser.parse_args()
    (edges, nodes), store, rows = simulated(flags.folder, flags.nodes), flags.folder / "store", []
    run(*NIRD, "prepare", "--edges", edges, "--nodes", nodes, "--out", store)
    for name in flags.only or _ANALYSES:
        command = *NIRD, *_ANALYSES[name], "--graph", store
        run(*command)  # fills the store's cache
        commands = {name: command}
        if flags.against:
            commands["before"] = *at_commit(flags.against, flags.folder), *command[len(NIRD) :]
        one, *before = interleaved(commands, flags.repeats).values()
        for each in before:
            print(
                f"{name} takes {one.seconds / each.seconds:.2f} times as long as at {flags.against}."
            )
        many = run(*command, "--placebos", flags.placebos)
        times = f"{one.seconds:.2f}", f"{many.seconds:.1f}", f"{many.seconds / one.seconds:.1f}"
        rows.append((name, *times, one.peak_bytes // 10**6, many.peak_bytes // 10**6))
    head = [
        "analysis",
        "seconds",
        f"with {flags.placebos} placebos",
        "ratio",
        "peak MB",
        "with them",
    ]
    print_table(head, rows)


if __name__ == "__main__":
    main()
