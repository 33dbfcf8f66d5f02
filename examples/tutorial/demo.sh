#!/bin/sh
# The commands of docs/tutorials/nus.md, which `make demo` runs in a copy of this folder.
set -ex
spinbound simulate pilot.toml -o pilot.npy
spinbound fit pilot.npy --template pilot.toml -o pilot.csv --plot pilot.png
spinbound design pilot.csv --template long.toml --points 25% --target 'decay[:,0]' --max-sidelobe 0.4 \
    -o nuslist --plot schedule.png --report plan.html
spinbound simulate nus.toml -o long.npy
spinbound fit long.npy --template nus.toml --model assigned.list --search \
    -o final.csv --report final.html --spectrum final.ucsf --peak-list final.list
