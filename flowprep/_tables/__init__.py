"""From a user's path to Arrow batches of raw columns.

    sources = open_sources(["trips/*.csv.gz"], scratch)    # sources.py
    sources, repeats = drop_repeats(sources, known)        # content.py
    tasks = plan(source)                                   # tasks.py; tasks can be pickled
    scan = Scan(task, {0: pa.timestamp("us"), 3: None})    # tasks.py; on a worker
    for batch in scan: ...
    content, offsets = identify(source, receipts)             # content.py; each task's scan.receipt

`read.read_table` does all of that for a table that fits in memory.
"""
