"""The names under which a survey's table may give its national row."""

from hivmodels.data.cells.spelling import skeleton

# The countries of Africa, and others with national HIV surveys; in English and, where it differs, their own language.
_NAMES = """
Algeria; Angola; Benin; Botswana; Burkina Faso; Burundi; Cabo Verde; Cape Verde; Cambodia; Cameroon; Cameroun; Central
African Republic; République centrafricaine; Chad; Tchad; Comoros; Comores; Congo; Côte d'Ivoire; Ivory Coast;
Democratic Republic of the Congo; DR Congo; DRC; République démocratique du Congo; RDC; Djibouti; Dominican Republic;
República Dominicana; Egypt; Equatorial Guinea; Guinea Ecuatorial; Eritrea; Eswatini; Swaziland; Ethiopia; Gabon;
Gambia; The Gambia; Ghana; Guinea; Guinée; Guinea-Bissau; Guiné-Bissau; Haiti; India; Kenya; Lesotho; Liberia; Libya;
Madagascar; Malawi; Mali; Mauritania; Mauritanie; Mauritius; Morocco; Maroc; Mozambique; Moçambique; Namibia; Niger;
Nigeria; Papua New Guinea; Rwanda; São Tomé and Príncipe; São Tomé e Príncipe; Senegal; Seychelles; Sierra Leone;
Somalia; South Africa; South Sudan; Sudan; Tanzania; United Republic of Tanzania; Togo; Tunisia; Tunisie; Uganda; Viet
Nam; Zambia; Zimbabwe
"""
_SKELETONS = frozenset(map(skeleton, _NAMES.split(";")))


def is_country(label: str) -> bool:
    """Whatever its case, accents and spaces. A state may bear a country's name too, as Niger does in Nigeria."""
    return skeleton(label) in _SKELETONS
