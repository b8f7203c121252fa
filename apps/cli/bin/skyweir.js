#!/usr/bin/env node
import { fileURLToPath } from 'node:url'
import { run } from './toolchain.js'

// Left to itself, V8 sizes its heap by the machine, and lets hundreds of megabytes of garbage stand.
const HEAP = ['--max-semi-space-size=32', '--heap-growing-percent=80']

await run([...HEAP, fileURLToPath(new URL('../src/main.ts', import.meta.url)), ...process.argv.slice(2)])
