"""Write the table behind `rate_model="mcs"`, from the link-level curves that come with Sionna.

    pip install ".[tr38901]"
    python scripts/make_mcs_table.py

A modulation and coding scheme (MCS) sends Q bits in a symbol at the code rate R. A code block is
lost with a probability that falls with the SNR, the block error rate (BLER). So the goodput is
Q R (1 − BLER), and the table holds its maximum over the schemes, at each SNR of Sionna's own grid.

The schemes are those of the downlink's table 2 in 3GPP TS 38.214 (table 5.1.3.1-2), which goes up
to 256-QAM. Sionna simulated them with NR's LDPC codes in white noise, except for schemes 0 and 1.
"""

from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import sionna.sys
import torch
from sionna.phy.nr.utils import MCSDecoderNR

from beam_env.channels.rates import MCS_FILE, MCS_FORMAT, MCS_VERSION
from beam_env.common import files

CURVES = Path(sionna.sys.__file__).parent / "bler_tables" / "PDSCH_table2.json"
CATEGORY, TABLE = 1, 2  # Sionna's numbers for the downlink's shared channel, and for its table 2
# The largest block that Sionna simulated. It uses that curve for all larger blocks too.
CODE_BLOCK_BITS = 2000
# Sionna's curves span these SNRs in dB, and it holds their ends beyond them.
FIRST_DB, LAST_DB, STEP_DB = -5.0, 25.0, 0.1


def table() -> dict[str, Any]:
    """The content of the file."""
    abstraction = sionna.sys.PHYAbstraction(load_bler_tables_from=str(CURVES), precision="double")
    simulated = abstraction.bler_table["category"][CATEGORY]["index"][TABLE]["MCS"]
    snrs_db = np.arange(FIRST_DB, LAST_DB + STEP_DB / 2, STEP_DB)
    # Both are (schemes, SNRs). Sionna takes linear SNRs.
    schemes, snrs = torch.broadcast_tensors(
        torch.tensor(sorted(simulated), dtype=torch.int32)[:, None],
        torch.tensor(10 ** (snrs_db / 10)),
    )
    bits_per_symbol, code_rate = MCSDecoderNR(precision="double")(schemes, TABLE, CATEGORY)
    error_rate = abstraction.get_bler(schemes, TABLE, CATEGORY, CODE_BLOCK_BITS, snrs)
    goodputs = (bits_per_symbol * code_rate * (1 - error_rate)).amax(0)
    release = metadata.version("sionna-no-rt")
    return {
        "format": MCS_FORMAT,
        "version": MCS_VERSION,
        "source": f"Derived from the BLER curves of Sionna {release} (NVIDIA, Apache-2.0)",
        "first_snr_db": FIRST_DB,
        "step_db": STEP_DB,
        "goodput": goodputs.numpy().round(4).tolist(),
    }


if __name__ == "__main__":
    files.write_json(MCS_FILE, table())
    print(f"Wrote {MCS_FILE}")
