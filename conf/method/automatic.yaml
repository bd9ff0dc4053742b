name: automatic
