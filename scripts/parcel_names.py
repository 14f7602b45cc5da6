"""Short names and lobes for the volumes of the shipped atlases, assigned by anatomy (model-labelled)."""

Parcel = tuple[str, str | None]  # name, and lobe unless it is to be taken from the overlap with DK68


def _parse(text: str) -> list[Parcel]:
    lobes = {"F": "frontal", "S": "sensorimotor", "P": "parietal", "T": "temporal", "O": "occipital"}
    lobes |= {"I": "insular", "C": "cingulate"}
    return [(name, lobes[lobe]) for name, lobe in (entry.split(":") for entry in text.split())]


def _side(prefix: str, parcels: list[Parcel]) -> list[Parcel]:
    return [(f"{prefix}_{name}", lobe) for name, lobe in parcels]


def _numbered(text: str) -> list[Parcel]:
    entries = (entry.split(":") for entry in text.split())
    return [(f"{name}{number + 1}", None) for name, count in entries for number in range(int(count))]


_GLASSER = _parse("""
    EarlyVisual:O DorsalVisual:O VentralVisual:O MTComplex:O SupSomatomotor:S InfSomatomotor:S SMA:F
    CingulateMotor:S Premotor:F Insula:I EarlyAuditory:T AuditoryAssoc:T MedTemporal:T LatTemporal:T TPOJ:T
    MedIPS:P SupParietal:P AntInfParietal:P PostInfParietal:P PostIPS:P PostCingulate:C AntCingulate:C
    OrbitalPolar:F InfFrontal:F InfDLPFC:F SupDLPFC:F""")
_GILES = _parse("""
    Cuneus:O InfOccipital:O InfSomatomotor:S Auditory:T SupSomatomotor:S SupParietal:P LatOccipital:O
    ParietoOccipital:P AntTemporal:T MedSomatomotor:S InfParietal:P InfFrontal:F OccipitalPole:O
    PostSupFrontal:F AntSupFrontal:F OrbitalPolar:F PostTemporal:T AntPrefrontal:F""")
_DESIKAN = _parse("""
    BanksSTS:T CaudalAntCing:C CaudalMidFrontal:F Cuneus:O Entorhinal:T Fusiform:T InfParietal:P
    InfTemporal:T IsthmusCing:C LatOccipital:O LatOrbitofrontal:F Lingual:O MedOrbitofrontal:F MidTemporal:T
    Parahippocampal:T Paracentral:S ParsOpercularis:F ParsOrbitalis:F ParsTriangularis:F Pericalcarine:O
    Postcentral:S PostCing:C Precentral:S Precuneus:P RostralAntCing:C RostralMidFrontal:F SupFrontal:F
    SupParietal:P SupTemporal:T Supramarginal:P FrontalPole:F TemporalPole:T TransvTemporal:T Insula:I""")
_SCHAEFER_LEFT = _numbered("""
    Vis:9 SomMot:6 DorsAttnPost:6 DorsAttnPrCv:1 DorsAttnFEF:1 SalParOper:1 SalFrOperIns:2 SalPFCl:1 SalMed:3
    LimbicOFC:1 LimbicTempPole:2 ContPar:1 ContPFCl:1 ContPCun:1 ContCing:1 DefaultTemp:2 DefaultPar:2
    DefaultPFC:7 DefaultPCC:2""")
_SCHAEFER_RIGHT = _numbered("""
    Vis:8 SomMot:8 DorsAttnPost:5 DorsAttnPrCv:1 DorsAttnFEF:1 SalTempOccPar:2 SalFrOperIns:1 SalMed:2
    LimbicOFC:1 LimbicTempPole:1 ContPar:2 ContPFCl:4 ContCing:1 ContPFCmp:1 ContPCun:1 DefaultPar:1
    DefaultTemp:3 DefaultPFCv:2 DefaultPFCdm:3 DefaultPCC:2""")

PARCELS: dict[str, list[Parcel]] = {
    "DK68": _side("L", _DESIKAN) + _side("R", _DESIKAN),
    "Glasser52": _side("R", _GLASSER) + _side("L", _GLASSER),
    "Giles38": [(f"{side}_{name}", lobe) for name, lobe in _GILES for side in "LR"]
    + _side("M", _parse("PostCingulate:C AntCingulate:C")),
    "Schaefer100": _side("L", _SCHAEFER_LEFT) + _side("R", _SCHAEFER_RIGHT),
}
