"""Where the ducc0 engine keeps its data between the FFTs along each axis."""

from dataclasses import dataclass

from nch_mpi.spectral.engines.ducc.exchange import Message, end_of, end_to_end


@dataclass(frozen=True)
class Route:
    """One exchange: a message for each rank, before it (near) and after it (far)."""

    near: list[Message]
    far: list[Message]


@dataclass(frozen=True)
class Routes:
    outer: Route  # Makes the slowest axis whole. Its far messages stack into one matrix.
    inner: Route | None  # Makes y whole, for 3-D pencils only.

    @property
    def workspace_size(self) -> int:
        routes = [self.outer, self.inner] if self.inner else [self.outer]
        return max(end_of(route.near + route.far) for route in routes)


def slab_routes(rank: int, heights: list[int], mode_lines: list[int]) -> Routes:
    """Rank p has heights[p] of the slowest axis, and ends with mode_lines[p] lines of modes."""
    far = end_to_end([(height, mode_lines[rank]) for height in heights], start=0)
    leaving = [(heights[rank], lines) for peer, lines in enumerate(mode_lines) if peer != rank]
    near = end_to_end(leaving, start=end_of(far))
    near.insert(rank, far[rank])
    return Routes(Route(near, far), inner=None)


def pencil_routes(
    rank: tuple[int, int],
    heights: list[int],
    mode_lines: list[int],
    y_counts: list[int],
    kx_counts: list[int],
) -> Routes:
    """As for slabs, along the first axis of the process grid; y and kx are along the second.

    The two exchanges share their buffers, so a rank's message to itself is sent like any other.
    """
    outer_rank, inner_rank = rank
    height, own_y, own_kx = heights[outer_rank], y_counts[inner_rank], kx_counts[inner_rank]
    inner_near = end_to_end([(height * own_y, kx) for kx in kx_counts], start=0, packed=True)
    outer_near = end_to_end([(height, lines) for lines in mode_lines], start=0)
    middle = end_of(inner_near + outer_near)
    inner_far = end_to_end([(height, y * own_kx) for y in y_counts], middle, packed=True)
    outer_far = end_to_end([(other, mode_lines[outer_rank]) for other in heights], middle)
    return Routes(Route(outer_near, outer_far), Route(inner_near, inner_far))
