using System.Reflection;
using System.Runtime.InteropServices;
using System.Text.RegularExpressions;

namespace SparCml.Tests.Python;

/// <summary>Holds the C# of the C interface to its header, from which Python takes its declarations.</summary>
public sealed partial class HeaderTests
{
    private static readonly Assembly s_interop = Assembly.LoadFrom(Repository.Built("SparCml.Interop"));
    private static readonly string s_header = File.ReadAllText(Path.Combine(Repository.Root, "src", "SparCml.Interop", "sparcml.h"));

    [Fact]
    public void It_declares_each_function_that_is_exported_with_the_same_types()
    {
        IEnumerable<string> exported = s_interop.GetTypes().SelectMany(type => type.GetMethods())
            .Where(method => method.IsDefined(typeof(UnmanagedCallersOnlyAttribute)) && method.Name != "Find")
            .Select(method =>
                Signature(InC(method.ReturnType), method.Name, method.GetParameters().Select(each => InC(each.ParameterType))));
        IEnumerable<string> declared = Function().Matches(s_header).Select(function => Signature(
            Simplified(function.Groups["result"].Value),
            function.Groups["name"].Value,
            function.Groups["type"].Captures.Select(type => Simplified(type.Value))));
        Assert.Equal(declared.Order(), exported.Order());
    }

    [Fact]
    public void It_numbers_the_operations_alike() =>
        Assert.All(Enum.GetValues(s_interop.GetType("SparCml.Interop.Operation")!).Cast<Enum>(), operation =>
            Assert.Matches($@"SPARCML_{operation.ToString().ToUpperInvariant()} = {operation:D}\b", s_header));

    private static string Signature(string result, string name, IEnumerable<string> parameters) =>
        $"{result} {name}({string.Join(", ", parameters)})";

    private static string InC(Type type) =>
        type == typeof(nint) || type.IsPointer ? "address" : type == typeof(long) ? "int64_t" : type == typeof(int) ? "int"
        : type.Name.ToLowerInvariant();

    private static string Simplified(string type) =>
        type.Contains('*') || type.StartsWith("sparcml_", StringComparison.Ordinal) ? "address" : type.Trim();

    [GeneratedRegex(
        @"^typedef (?<result>\w+) sparcml_(?<name>[A-Z]\w+)\((void|((?<type>(const )?\w+ \*?)\w+(,\s+)?)+)\);", RegexOptions.Multiline)]
    private static partial Regex Function();
}
