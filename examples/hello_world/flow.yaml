title: Hello, world
description: The smallest script flow, with two stages of one step each.
