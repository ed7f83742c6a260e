"""Link ratios that go forward period by period, each given where the claim stands."""
