"""A policy that repeats the plans of an earlier run."""

from pathlib import Path

from hflbed import read_run


def plan(instance, context, folder):
    planned = read_run(Path(folder)).rounds[context.round - 1]["clients"]
    ours = [planned[name] for name in context.clients]
    return [context.edges.index(one["edge"]) for one in ours], [one["share"] for one in ours]
