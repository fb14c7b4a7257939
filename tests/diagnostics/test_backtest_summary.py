"""The labels of a backtest's summary, and the figures beside them."""

import jumpest as je


def test_each_label_stands_beside_its_figure(sample):
    backtest = je.Gaussian(sample).fit().backtest()
    frame = backtest.frame
    violations = frame[frame["violation"]]
    loss_ratio = -violations["return"].mean() / violations["expected_shortfall"].mean()
    kupiec = backtest.tests.loc["kupiec"]
    lines = str(backtest.summary()).splitlines()
    assert max(map(len, lines)) == 78
    assert {" ".join(line.split()) for line in lines} >= {
        f"Violations (losses beyond the value at risk) {len(violations)}",
        f"Expected number of violations {0.01 * len(frame):.1f}",
        f"Mean loss in violations / forecast expected shortfall {loss_ratio:.2f}",
        f"Violations in the last 250 forecasts {frame['violation'].iloc[-250:].sum()}",
        f"Basel traffic light for those forecasts {backtest.traffic_light}",
        f"Share of violations is right (Kupiec) {kupiec['statistic']:.3f} {kupiec['pvalue']:.3f}",
    }
