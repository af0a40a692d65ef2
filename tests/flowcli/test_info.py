from pathlib import Path


def test_info_leads_from_step_to_step_and_shows_the_rejects(cli):
    assert "flowprep ingest" in cli.refuses("flowprep", "info")
    cli("flowprep", "sample", ".", "--rows", 300, "--days", 2)
    header, *rows = Path("raw.csv").read_text().splitlines(keepends=True)
    bad = "soon\x1b[2J,later,5.5,52.5,5.5,52.5"
    Path("raw.csv").write_text("".join([header, *rows[:200], bad + "\n"]))
    Path("more.csv").write_text("".join([header, *rows[200:]]))

    cli("flowprep", "ingest", "raw.csv")
    found = cli.json("flowprep", "info", "--rejects")
    assert (found["records"]["rows_read"], found["records"]["rows_kept"]) == (201, 200)
    assert [(row["file"], row["row"], row["text"]) for row in found["reject_rows"]] == [
        ("raw.csv", 202, bad)
    ]
    assert "flowprep info --rejects" in cli("flowprep", "info").stdout
    assert r"soon\x1b[2J" in cli("flowprep", "info", "--rejects").stdout

    cli(*found["next"].split())
    assert cli.json("flowprep", "info")["next"] == "flowtrain fit"
    cli("flowprep", "ingest", "more.csv")
    assert "stale" in cli("flowprep", "info").stdout
    cli(*cli.json("flowprep", "info")["next"].split())
    assert "stale" not in cli("flowprep", "info").stdout
