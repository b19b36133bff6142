"""Channel codes. To add one, write a folder with a subclass of `code.Code`, and name it here."""

# `code.code_class` imports each on first use. The first is the default.
CODES = {
    "lte-turbo": "harqsim.codes.lte.code:TurboCode",
    "nr-ldpc": "harqsim.codes.nr.code:LdpcCode",
}
SLOT_CODE = "nr-ldpc"  # the default of a link that fills an NR slot
