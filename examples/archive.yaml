description: Packs a folder, lists the archive, and unpacks a part of it.
type: chain
steps:
  - id: prepare
    run: mkdir -p site/data && echo '<h1>Hello</h1>' > site/index.html && seq 100 > site/data/rows.csv
  - id: pack
    action: archive.create
    with:
      source: site
      destination: site.tar.zst
      verify_integrity: true
  - id: list
    action: archive.list
    with:
      source: site.tar.zst
    output: INDEX
  - id: unpack
    action: archive.extract
    with:
      source: site.tar.zst
      destination: restored
      strip_components: 1
      include: "**/*.csv"
  - id: report
    run: echo "${INDEX.totalFiles} entries packed, $(wc -l < restored/data/rows.csv) rows restored"
