"""`clipper chain`: the paper's eleven policy states, built and solved for any city."""

from pathlib import Path
from typing import Annotated

import clipper_gpu as cg
from clipper_gpu.cli.options import AsJson, Backend, City, Force, Method, Seed, flag
from clipper_gpu.cli.output import print_json, print_table, say

_COLUMNS = {
    "State": "{name}",
    "Exclusions": "{exclusions:,}",
    "Halos": "{halos}",
    "Locks": "{locked:,}",
    "Spacing": "{spacing:g} m",
    "Sites": "{sites:,}",
    "Coverage": "{coverage:.2f} %",
    "Change": "{coverage_change:+.2f}",
    "Removed": "{removed:,}",
    "Added": "{added:,}",
    "Kept of E0": "{against_baseline[retained]:,}",
    "Stop": "{stop}",
}


def command(
    city: City,
    *,
    budget: Annotated[int, flag("N", "The most sites in every state.")],
    output: Annotated[Path, flag("DIR", "The folder to write.", "-o", "--output")],
    caps: Annotated[str, flag("POLICY", "balanced, prioritized or none.")] = "balanced",
    method: Method = "full",
    width: Annotated[int, flag("K", "Candidates per group, for fixed and milp-pool.")] = 1024,
    slots: Annotated[int, flag("N", "Candidates in all, for the method adaptive.")] = 8192,
    min_slots: Annotated[int, flag("N", "The fewest of those slots per group.")] = 16,
    seed: Seed = 0,
    backend: Backend = "auto",
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Build and solve the paper's edit chain, E0 to E10."""
    from clipper_gpu.experiments.chain.folder import check_chain_output, save_chain, solve_chain
    from clipper_gpu.experiments.chain.states import chain_states
    from clipper_gpu.model.rules.caps import CAP_POLICIES
    from clipper_gpu.model.settings import Settings
    from clipper_gpu.model.values import one_of

    settings = Settings(method, width, slots, min_slots, seed=seed)
    one_of(caps, CAP_POLICIES, "--caps")
    check_chain_output(output, city, overwrite=force)
    instance = cg.load(city)
    states = chain_states(instance, budget, caps, backend)
    plans = solve_chain(instance, states, settings, backend)
    index = save_chain(states, plans, output, city_path=city, overwrite=force)
    if as_json:
        print_json(index | {"output": str(output)})
        return
    columns = _COLUMNS | ({"Proven": "{optimal}"} if "optimal" in index["states"][0] else {})
    rows = ([cell.format(**state) for cell in columns.values()] for state in index["states"])
    print_table(list(columns), rows)
    say(
        f"Mean coverage {index['mean_coverage']:.2f} %. Changes are from the state before.",
        f"Wrote {output}, with a policy file and a run for each state.",
    )
