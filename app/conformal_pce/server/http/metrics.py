"""Prometheus metrics. With several serving processes, each writes to files that a scrape adds up."""

import os
from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path

from prometheus_client import CollectorRegistry, Counter, Histogram, generate_latest, multiprocess
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

_BUCKETS = (0.00025, 0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10, 60, 300)
_METHODS = frozenset({"GET", "HEAD", "POST", "PUT", "DELETE"})


class _JobCounts(Collector):
    def __init__(self, counts: Mapping[str, int]) -> None:
        self._counts = counts

    def collect(self) -> Iterable[Metric]:
        gauge = GaugeMetricFamily("cpce_jobs", "Jobs in the registry, by state.", labels=["state"])
        for state, count in self._counts.items():
            gauge.add_metric([state], count)
        return [gauge]


class Metrics:
    """Labels are route templates, so that ids and names never become time series."""

    def __init__(self) -> None:
        self._collectors = CollectorRegistry()
        labels = ["method", "route"]
        requests = Counter(
            "cpce_requests", "Requests answered.", [*labels, "status"], registry=self._collectors
        )
        seconds = Histogram(
            "cpce_request_seconds", "Time to answer.", labels, buckets=_BUCKETS, registry=self._collectors
        )

        @cache
        def series(method: str, route: str, status: int) -> tuple[Counter, Histogram]:
            # The folder is a temporary one, which may have been cleaned away.
            if folder := os.environ.get("PROMETHEUS_MULTIPROC_DIR"):
                Path(folder).mkdir(0o700, parents=True, exist_ok=True)
            return requests.labels(method, route, status), seconds.labels(method, route)

        self._series = series

    def record(self, method: str, route: str, status: int, seconds: float) -> None:
        """Count one request."""
        counter, histogram = self._series(method if method in _METHODS else "other", route, status)
        counter.inc()
        histogram.observe(seconds)

    def render(self, job_counts: Mapping[str, int]) -> bytes:
        """Return the text that Prometheus scrapes."""
        scrape = CollectorRegistry()
        scrape.register(_JobCounts(job_counts))
        if "PROMETHEUS_MULTIPROC_DIR" not in os.environ:
            return generate_latest(self._collectors) + generate_latest(scrape)
        multiprocess.MultiProcessCollector(scrape)  # type: ignore[no-untyped-call]
        return generate_latest(scrape)
