#!/usr/bin/env node
import { fileURLToPath } from 'node:url'
import { moduleUrl } from './location.js'
import { run } from './toolchain.js'

// By default V8 sizes its heap by the machine's memory, and leaves hundreds of megabytes of garbage
// uncollected.
const HEAP = ['--max-semi-space-size=32', '--heap-growing-percent=100']

// The dashboard has its types stripped by an API that Node still calls experimental.
await run([
  ...HEAP,
  '--disable-warning=ExperimentalWarning',
  fileURLToPath(moduleUrl('apps/cli/src/main')),
  ...process.argv.slice(2),
])
