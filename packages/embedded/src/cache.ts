import { fileURLToPath } from 'node:url'

/**
 * Where downloaded programs are kept. The launcher sets `SKYWEIR_CACHE`, which for an installed package is
 * elsewhere.
 */
export const CACHE = process.env.SKYWEIR_CACHE ?? fileURLToPath(new URL('../../../.cache', import.meta.url))
