import { defineConfig } from 'vitest/config'
import base from '../../vitest.config.ts'
import { installRelease } from './versions.ts'

installRelease()

export default defineConfig({
  test: {
    ...base.test,
    maxWorkers: 2,
    testTimeout: 600_000,
    hookTimeout: 600_000,
    include: ['test/upgrade/*.test.ts'],
  },
})
