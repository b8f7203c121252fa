// A checkout runs its TypeScript as it is. An installed package, or the image, has only what was built from it.
import { existsSync } from 'node:fs'

export const NODE_MAJOR = 24
export const hostIsNewEnough = Number.parseInt(process.versions.node, 10) >= NODE_MAJOR

export const root = new URL('../../..', import.meta.url)
export const isCheckout = existsSync(new URL('apps/cli/src', root))

/** @param {string} path From the root, with no ending. */
export function moduleUrl(path) {
  return new URL(isCheckout ? `${path}.ts` : `dist/${path}.js`, root)
}
