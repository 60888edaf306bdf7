"""The configuration of a run: one schema for TOML files, the command line and Python."""

from .loading import FOLDER_CONFIG as FOLDER_CONFIG
from .loading import Sources as Sources
from .loading import load_config as load_config
from .loading import recorded_config as recorded_config
from .loading import with_options as with_options
from .tables import TABLES as TABLES
from .tables import ClusterConfig as ClusterConfig
from .tables import Config as Config
from .tables import SiteConfig as SiteConfig
