from bassopt.cli import main

raise SystemExit(main())
