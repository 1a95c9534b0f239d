from benchmarks import papers
from benchmarks._runner import main
from benchmarks.papers import _accuracy, _huang, _huang_designs, _inventory

main(papers.__doc__, [*_accuracy.STUDIES, *_huang.STUDIES, *_huang_designs.STUDIES, *_inventory.STUDIES])
