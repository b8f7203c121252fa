// Where modules are loaded from: a checkout runs its TypeScript directly, and a package or the image runs
// dist/.
import { existsSync } from 'node:fs'

export const NODE_MAJOR = 24
export const hostIsNewEnough = Number.parseInt(process.versions.node, 10) >= NODE_MAJOR

export const root = new URL('../../..', import.meta.url)
export const isCheckout = existsSync(new URL('apps/cli/src', root))

/** @param {string} path Relative to the root, without its extension. */
export function moduleUrl(path) {
  return new URL(isCheckout ? `${path}.ts` : `dist/${path}.js`, root)
}
