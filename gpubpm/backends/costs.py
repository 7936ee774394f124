"""What an item of each kernel costs, so that a launch can be shared among threads, or cut into short ones."""

USUAL_BATCH = 4096
_KERNELS_BY_BATCH = {
    1: (
        "close_patches", "measure_tetrahedra", "open_patches", "try_edits",
    ),
    4: (
        "check_tetrahedra", "plan_operations", "sum_face_marks",
    ),
    8: (
        "measure_cells",
    ),
    16: (
        "place_sites", "activate_implicit_nodes",
    ),
    32: (
        "add_middles", "carry_out_plans", "cast_rays", "check_cells", "count_windings", "find_closest_points",
        "find_solid_regions", "flag_crossing", "flag_crowding", "offer_sites", "plan_flips", "plan_resizing",
        "propose_changes", "split_edges", "wrap_stars", "check_stacks",
    ),
    64: (
        "aim_at_sites", "find_stars", "flag_exposed", "flag_sharp", "link_faces", "list_neighbours", "move_balls",
        "aim_stacks", "place_stack_nodes", "smooth_stacks", "polish", "step_on_surface_mesh", "write_lattice_cells",
    ),
    128: (
        "count_lattice_cells", "flag_roomy", "flag_touching", "list_ball_neighbours", "list_touching_balls",
        "lower_to_cones", "mark_constraints", "measure_imbalances", "propose_edits", "push_balls", "sort_out_halo",
        "survey", "survey_balls", "thin_out_seams",
    ),
    256: (
        "apply_edits", "clip_runs", "dot_product", "flag_crystal_cells", "flag_near_faces", "keep_crystal_sites",
        "screen_crystal_sites", "screen_octants", "slide", "sum_and_max", "activate_sites", "write_sites",
    ),
    512: (
        "claim_cavities", "divide_cells", "fit_boxes", "flag_front", "flag_long_sides", "flag_winning_plans",
        "force_and_step", "measure_stretches", "rate_cells", "refresh_sizes",
    ),
    1024: (
        "claim_patches", "flag_winning_patches", "lower_to_formula", "offer_crystal_sites", "rate_tetrahedra",
    ),
}  # fmt: skip
_BATCHES = {kernel: items for items, kernels in _KERNELS_BY_BATCH.items() for kernel in kernels}


def batch_of(kernel: str) -> int:
    """The items that take one core about 20 microseconds, and so are worth waking a thread for."""
    return _BATCHES.get(kernel, USUAL_BATCH)
