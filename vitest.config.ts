import { defineConfig } from 'vitest/config'

export default defineConfig({
  test: {
    include: ['{apps,packages}/*/src/**/*.test.ts', 'test/*.test.ts'],
    globalSetup: 'test/support/global-setup.ts',
    testTimeout: 90_000,
    hookTimeout: 90_000,
    maxWorkers: 4,
    // Every test has a database and a stream of its own, and loading the lexicons once saves seconds.
    isolate: false,
    experimental: { viteModuleRunner: false },
  },
})
