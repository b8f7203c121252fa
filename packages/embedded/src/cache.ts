import { fileURLToPath } from 'node:url'

/** Where fetched programs are kept. The launcher names another where Skyweir is an installed package. */
export const CACHE = process.env.SKYWEIR_CACHE ?? fileURLToPath(new URL('../../../.cache', import.meta.url))
