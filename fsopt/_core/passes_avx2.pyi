from fsopt._core.passes import Block as Block
from fsopt._core.passes import Workspace as Workspace
