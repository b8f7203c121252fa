// The names that settings go by, and the names that were probably meant to be one of them.
import { distance } from 'fastest-levenshtein'
import { SETTINGS } from './settings.ts'

/** Any setting may be given with this before its name. */
export const PREFIX = 'SKYWEIR_'
export const SETTING_NAMES = Object.keys(SETTINGS)

/** The launcher and the tests read these, which are not settings. */
const OTHERS_OF_OURS = ['SKYWEIR_CACHE', 'SKYWEIR_FIXTURES']
/** Shorter names, such as HOST and MODE, are a letter away from many that have nothing to do with Skyweir. */
const DISTINCTIVE_LETTERS = 8

/** The setting that a variable gives, with or without the prefix. */
export function settingNamed(name: string): string | undefined {
  const bare = name.startsWith(PREFIX) ? name.slice(PREFIX.length) : name
  return Object.hasOwn(SETTINGS, bare) ? bare : undefined
}

const lettersOf = (name: string) => name.toUpperCase().replace(/[^A-Z\d]/g, '')
const sorted = (letters: string) => [...letters].sort().join('')

/**
 * For a variable that is not a setting: a warning, if it looks like one. The environment is full of other programs'
 * variables, so it takes a closer likeness there than in a file.
 */
export function misspelling(name: string, where: 'file' | 'environment'): string | undefined {
  if (settingNamed(name) || OTHERS_OF_OURS.includes(name)) return undefined
  const letters = lettersOf(name)
  const prefix = distance(letters.slice(0, PREFIX.length - 1), lettersOf(PREFIX)) <= 2 ? PREFIX : ''
  const isForUs = where === 'file' || prefix !== ''
  const near = SETTING_NAMES.flatMap((setting) => {
    const wanted = lettersOf(prefix + setting)
    const isDistinctive = lettersOf(setting).length >= DISTINCTIVE_LETTERS
    const edits = distance(letters, wanted)
    // Two letters that have changed places are one slip.
    const slips = edits === 2 && sorted(letters) === sorted(wanted) ? 1 : edits
    return slips < Number(isForUs) + Number(isDistinctive) + 1 && (isForUs || isDistinctive)
      ? { setting, slips }
      : []
  })
  const [best] = near.sort((a, b) => a.slips - b.slips)
  if (best) return `${name} is not a setting, and is ignored. Did you mean ${prefix}${best.setting}?`
  return where === 'file' && prefix ? `${name} is not a setting, and is ignored.` : undefined
}
