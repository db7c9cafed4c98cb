#!/usr/bin/env bash
echo "Hello, world, from $HOSTNAME!"
