from types import SimpleNamespace

from moransi_cli.runtime import cluster
from moransi_cli.runtime.task_runner import open_runner


class FakeCluster(cluster.DaskExecutor):
    def __init__(self, address):
        self.is_usable, self._client = True, SimpleNamespace(close=lambda: None)

    def map(self, function, shared, tasks):
        return iter(["from the cluster"] * len(tasks))


def test_a_runner_works_on_after_its_block(monkeypatch):
    monkeypatch.setattr(cluster, "DaskExecutor", FakeCluster)
    reports = []
    with open_runner(2, "somewhere", reports.append, "") as runner:
        silent = runner.silently()
        assert list(silent.map(pow, 2, [1, 2])) == ["from the cluster"] * 2
    assert list(runner.map(pow, 2, [1, 2, 3])) == list(silent.map(pow, 2, [1, 2, 3])) == [2, 4, 8]
    assert runner.map_here(abs, [-1, -2]) == [1, 2]
    assert not reports
