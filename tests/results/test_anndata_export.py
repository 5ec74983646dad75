import networkx as nx
import numpy as np
import pandas as pd
import pytest

import pcg_dask as pcg

anndata = pytest.importorskip("anndata")
pytestmark = pytest.mark.filterwarnings("ignore::pcg_dask.PCGWarning")


def annotated(names):
    return anndata.AnnData(np.zeros((2, len(names))), var=pd.DataFrame(index=names))


def test_results_are_matched_by_name_and_survive_a_file(swept, simulated, tmp_path):
    network, names = pcg.select(swept()), list(simulated[0].columns)
    adata = annotated(["left out", *names[::-1]])
    network.add_to_anndata(adata, key="net")
    with anndata.settings.override(allow_write_nullable_strings=True):
        adata.write_h5ad(tmp_path / "cells.h5ad")
    read = anndata.read_h5ad(tmp_path / "cells.h5ad")

    def square(name):
        return pd.DataFrame(read.varp[f"net_{name}"].toarray(), read.var_names, read.var_names)

    weights = nx.to_pandas_adjacency(network.to_networkx(), weight="estimate")
    np.testing.assert_array_equal(square("partial_correlation").loc[names, names], weights)
    np.testing.assert_allclose(square("connectivities").sum()[names], read.var.loc[names, "net_strength"])
    for edge in network.edges.itertuples():
        assert square("probability").loc[edge.target, edge.source] == edge.probability
    assert read.var.loc["left out"].isna().all()
    assert read.uns["net"]["params"]["methods"] == network.describe()


@pytest.mark.parametrize(
    ("change", "message"), [(lambda x: x[1:], "lack 'X1'"), (lambda x: [*x, "X1"], "repeats")]
)
@pytest.mark.filterwarnings("ignore:Variable names are not unique")
def test_other_variables_are_refused_and_nothing_is_written(swept, simulated, change, message):
    adata = annotated(change(list(simulated[0].columns)))
    with pytest.raises(pcg.InputError, match=message):
        pcg.select(swept()).add_to_anndata(adata)
    assert [*adata.varp, *adata.uns, *adata.var] == []
