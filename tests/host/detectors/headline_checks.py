from pumpwatch_host.evaluation.protocols.headlines import headline_rows


def assert_has_every_headline(paper, findings, cohort="full"):
    rows = list(headline_rows(paper, findings, [cohort]))
    assert rows and not any("-" in cell for _, *cells in rows for cell in cells), rows
