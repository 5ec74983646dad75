"use strict";
// What all pages share. Names reach a page through textContent only.
const $ = (id) => document.getElementById(id);
const count = (n) => n.toLocaleString("en");
const counted = (n, noun) => `${count(n)} ${noun}${n === 1 ? "" : "s"}`;
const signed = (value, digits = 3) => (value > 0 ? "+" : value < 0 ? "−" : "") + Math.abs(value).toFixed(digits);
const signOf = (value) => (value > 0 ? "positive" : value < 0 ? "negative" : "unsigned");

const records = ({ columns, data: rows }) =>
  rows.map((row) => Object.fromEntries(columns.map((name, index) => [name, row[index]])));

function fill(parent, children) {
  const fragment = document.createDocumentFragment();
  for (const child of children) fragment.append(child);
  parent.replaceChildren(fragment);
}

function saveFile(name, type, text) {
  const link = document.body.appendChild(document.createElement("a"));
  link.href = `data:${type};charset=utf-8,${encodeURIComponent(text)}`;
  link.download = name.replace(/[^\p{L}\p{N}._-]+/gu, "_");
  link.click();
  link.remove();
}
