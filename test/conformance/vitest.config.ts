import { fileURLToPath } from 'node:url'
import { defineConfig } from 'vitest/config'
import { install } from '../../apps/cli/bin/toolchain.js'
import base from '../../vitest.config.ts'

install(fileURLToPath(new URL('.', import.meta.url)))

export default defineConfig({
  test: { ...base.test, maxWorkers: 3, include: ['test/conformance/*.test.ts'] },
})
