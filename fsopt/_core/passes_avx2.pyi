from fsopt._core.passes import Block as Block
