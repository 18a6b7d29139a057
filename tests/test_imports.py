import grimp
import networkx as nx


def test_no_modules_import_one_another_in_a_circle():
    """Imports inside functions count too."""
    imports = grimp.build_graph("torch_qfavar", "qfavar_kernels", cache_dir=None)
    modules = imports.modules - {"torch_qfavar"}  # it names every public class, to load it lazily
    graph = nx.DiGraph({name: imports.find_modules_directly_imported_by(name) for name in modules})
    graph.remove_node("torch_qfavar")
    assert graph.number_of_edges() > 500
    circles = [group for group in nx.strongly_connected_components(graph) if len(group) > 1]
    assert circles == []
