import { isText, listOf, optional } from '../base/stored-json.js';
import type { Context } from './context.js';
import { invalidArgument } from './errors.js';

/** A lone string would pass for a list of its characters, or match by substring. */
export function checkTextList(list: string[] | undefined, option: string): void {
  if (!optional(listOf(isText))(list)) throw invalidArgument(`The option ${option} must be an array of strings.`);
}

export function checkCreator(creator: string): string {
  if (isText(creator)) return creator;
  throw invalidArgument("The creator must be a string, such as a user's name.");
}

export function contextOf(store: { context: Context }, what: string): Context {
  if (store?.context) return store.context;
  throw invalidArgument(`${what} must be a store. Open its location with openStore first.`);
}
