"""What the commands that build, plot and warm up need beside `gramserve.build`."""

from gramserve.building import plots
from gramserve.building.cluster.launcher import connected
from gramserve.building.parsers.arpa_writer import is_arpa_name
from gramserve.building.stores import load_builder
from gramserve.stores import STORES
