from benchmarks import papers
from benchmarks._runner import main
from benchmarks.papers import _accuracy, _huang, _inventory

main(papers.__doc__, [*_accuracy.STUDIES, *_huang.STUDIES, _inventory.chen_inventory])
