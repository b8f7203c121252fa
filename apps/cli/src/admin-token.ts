import { randomBytes } from 'node:crypto'
import { linkSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { resolve } from 'node:path'
import { describeError, errorCode, type Log, type Settings } from '@skyweir/runtime'

/**
 * `ADMIN_TOKEN` if it is set. Otherwise the token in `DATA_DIR`, which the first process that needs one
 * creates.
 */
export function adminToken({ ADMIN_TOKEN, DATA_DIR }: Settings, log: Log): string {
  if (ADMIN_TOKEN) return ADMIN_TOKEN
  const file = resolve(DATA_DIR, 'admin-token')
  const draft = `${file}.${process.pid}`
  const token = randomBytes(24).toString('base64url')
  try {
    mkdirSync(DATA_DIR, { recursive: true })
    writeFileSync(draft, `${token}\n`, { mode: 0o600 })
    linkSync(draft, file)
  } catch (error) {
    if (errorCode(error) !== 'EEXIST')
      log.warn({ error: describeError(error) }, 'cannot keep an admin token; set ADMIN_TOKEN')
  } finally {
    rmSync(draft, { force: true })
  }
  try {
    return readFileSync(file, 'utf8').trim() || token
  } catch {
    // The token could not be saved, so nobody knows it and the admin routes are in effect closed.
    return token
  }
}
