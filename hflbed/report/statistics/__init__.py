"""The numbers of a report: series, groups, intervals, critical paths and bounds."""
