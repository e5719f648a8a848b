"""The results of an analysis, and their presentation."""

from identkit.findings.finding import Finding
from identkit.report.report import Report

__all__ = ["Finding", "Report"]
