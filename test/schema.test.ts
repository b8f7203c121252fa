import { readFileSync } from 'node:fs'
import { expect, inject, test } from 'vitest'
import { createDatabase } from './support/postgres.ts'
import { ROOT } from './support/process.ts'
import { dumpSchema } from './support/schema-dump.ts'

test('docs/schema.sql is what the migrations make, with a comment on each table, view and function', async () => {
  const { databaseUrl, template } = inject('servers')
  await using database = await createDatabase(databaseUrl, template)
  const file = `${ROOT}docs/schema.sql`
  const { text, unexplained } = await dumpSchema(database.query, readFileSync(file, 'utf8'))
  await expect(text).toMatchFileSnapshot(file)
  expect(unexplained).toEqual([])
})
