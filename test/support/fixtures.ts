import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'vitest'

const folder = process.env.SKYWEIR_FIXTURES

/** A test on data that is not the project's to ship. docs/contributing.md says where it comes from. */
export const fixtureTest = test.skipIf(!folder)

export const fixturePath = (name) => join(folder, name)
export const fixtureJson = (name) => JSON.parse(readFileSync(fixturePath(name), 'utf8'))

export function fixtureLines(name) {
  const lines = readFileSync(fixturePath(name), 'utf8')
    .split('\n')
    .filter((line) => line !== '' && !line.startsWith('#'))
  if (lines.length === 0) throw new Error(`${name} is empty`)
  return lines
}
