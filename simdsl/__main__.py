from simdsl.cli import main

main()
