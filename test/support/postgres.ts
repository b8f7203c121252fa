import { randomBytes } from 'node:crypto'
import pg from 'pg'

/** A plain connection, for looking at a database from outside Skyweir. It outlasts a restart. */
export function connect(url) {
  const types = new pg.TypeOverrides()
  types.setTypeParser(pg.types.builtins.INT8, Number)
  const pool = new pg.Pool({ connectionString: url, max: 3, types }).on('error', () => {})
  const query = async (text, values?) => (await pool.query(text, values)).rows
  return { url, pool, query, [Symbol.asyncDispose]: () => pool.end() }
}

export async function createDatabase(serverUrl, template = 'template1') {
  const name = `test_${randomBytes(6).toString('hex')}`
  await using admin = connect(serverUrl)
  await admin.query(`create database ${name} template ${template} strategy file_copy`)
  return Object.assign(connect(new URL(`/${name}`, serverUrl).href), { name })
}

/** Removing a database while its files are fresh is far quicker than removing hundreds of them at the end. */
export async function dropDatabase(serverUrl, name) {
  await using admin = connect(serverUrl)
  await admin.query(`drop database if exists ${name} with (force)`)
}
