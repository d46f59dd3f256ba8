"""The variables whose combinations are a DHS survey's sampling strata."""

# In older surveys v022 often holds pairs of neighbouring clusters. These are the surveys with HIV testing, by v000,
# for which The DHS Program names other strata (Survey_strata.do in github.com/DHSProgram/DHS-Analysis-Code).
_NOT_V022 = {
    ("v023",): "CM4 ET4 LB6",
    ("v023", "v025"): "BF4 GH4 GN4 KE4 ML4 ML5 MW4 NI5 RW4 RW6",
    ("v024", "v025"): "BJ6 CD5 DR4 DR5 HT5 KH5 LS4 LS5 SN4 ST5 SZ5 ZM4 ZW5",
    ("scty", "v024", "v025"): "LB5",
}
_USUAL = (("v022",), ("v023",), ("v024", "v025"))
VARIABLES = ("v022", "v023", "v024", "v025", "scty")


def stated(phase: str) -> tuple[str, ...] | None:
    """Those that The DHS Program gives for this survey, if they are not v022."""
    return next((variables for variables, phases in _NOT_V022.items() if phase in phases.split()), None)


def candidates(phase: str) -> tuple[tuple[str, ...], ...]:
    """In order of preference, since a file may leave any of them empty."""
    own = stated(phase)
    return _USUAL if own is None else (own, ("v024", "v025"))
