"""Write the tour's panel to the file named on the command line, for `make demo` to analyse."""

import sys

import matfactor_lit as mf

indicators = ["Real GDP (national accounts)", "Employment", "Hours per worker"]
mf.write_panel(mf.datasets.load_macro().loc[1970:, :, indicators], sys.argv[1])
