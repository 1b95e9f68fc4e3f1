using System.Text;
using static System.FormattableString;

namespace SparCml.Tests.Support;

internal static class Rows
{
    /// <summary>Generated LIBSVM lines, whose classes a linear model can mostly tell apart.</summary>
    public static string[] Generate(int count, int classes = 2, int seed = 1)
    {
        var random = new Random(seed);
        return [.. Enumerable.Range(0, count).Select(_ =>
        {
            int label = random.Next(classes);
            var line = new StringBuilder(classes == 2 ? (label == 0 ? "-1" : "+1") : $"{label + 1}");
            foreach (int index in Enumerable.Range(0, 12)
                .Select(_ => 1 + (random.Next(5) < 3 ? (classes * random.Next(40)) + label : random.Next(3000))).Distinct().Order())
                line.Append(Invariant($" {index}:{random.Next(1, 9) / 4.0}"));
            return line.ToString();
        })];
    }

    public static string Text(this IEnumerable<string> lines) => string.Concat(lines.Select(line => line + "\n"));
}
